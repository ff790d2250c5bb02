function joined = matbridge_plus(a, b)
%MATBRIDGE_PLUS  Append B to A, as + does where one of them is a string.

    a = matbridge_strings(a);
    b = matbridge_strings(b);
    joined = matbridge_text(strcat(a, b));
end
