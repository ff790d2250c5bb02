function value = string(value)
%STRING  Convert to text: characters for one string, and a cell array for several.

    value = matbridge_text(matbridge_strings(value));
end
