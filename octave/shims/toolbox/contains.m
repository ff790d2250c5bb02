function found = contains(texts, patterns, ~, ignore_case)
%CONTAINS  Tell for each text whether it holds any of the patterns.

    texts = matbridge_strings(texts);
    patterns = matbridge_strings(patterns);
    if nargin > 3 && ignore_case
        texts = lower(texts);
        patterns = lower(patterns);
    end
    found = false(size(texts));
    for k = 1:numel(patterns)
        found = found | isempty(patterns{k}) | ~cellfun('isempty', strfind(texts, patterns{k}));
    end
end
