function joined = matbridge_strcat(varargin)
%MATBRIDGE_STRCAT  Join texts as STRCAT does if one of them is a string, which keeps trailing spaces.

    texts = cellfun(@matbridge_strings, varargin, 'UniformOutput', false);
    joined = matbridge_text(strcat(texts{:}));
end
