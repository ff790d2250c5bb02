function texts = strings(varargin)
%STRINGS  Return an array of empty strings.

    texts = matbridge_text(repmat({''}, size(zeros(varargin{:}))));
end
