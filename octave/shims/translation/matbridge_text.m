function value = matbridge_text(value)
%MATBRIDGE_TEXT  Return a single string as characters, and anything else as it is.

    if iscellstr(value) && isscalar(value)
        value = value{1};
    end
end
