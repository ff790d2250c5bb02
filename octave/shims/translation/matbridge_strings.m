function texts = matbridge_strings(value)
%MATBRIDGE_STRINGS  Convert VALUE as MATLAB's STRING does, but return a cell array of texts.

    if iscellstr(value)
        texts = value;
    elseif iscell(value)
        texts = cellfun(@(v) matbridge_text(matbridge_strings(v)), value, 'UniformOutput', false);
    elseif ischar(value) && size(value, 1) <= 1
        texts = {value};
    elseif ischar(value)
        texts = num2cell(value, 2);
    elseif islogical(value)
        words = {'false', 'true'};
        texts = reshape(words(value + 1), size(value));
    else
        texts = arrayfun(@num2str, value, 'UniformOutput', false);
    end
    texts(cellfun('isempty', texts)) = {''};
end
