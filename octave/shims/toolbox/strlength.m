function lengths = strlength(texts)
%STRLENGTH  Count the characters of each text.

    lengths = cellfun('length', matbridge_strings(texts));
end
