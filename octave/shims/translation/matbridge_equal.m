function same = matbridge_equal(a, b)
%MATBRIDGE_EQUAL  Compare whole texts, as == does where one side is a string.

    if isnumeric(a) || isnumeric(b)
        same = a == b;
    else
        same = strcmp(matbridge_strings(a), matbridge_strings(b));
    end
end
