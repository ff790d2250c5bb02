function r = randn(varargin)
%RANDN  Call Octave's RANDN, but ignore a new seed, because each trial has its own.
%   A complete saved state is still restored.

    if nargin ~= 2 || ~ischar(varargin{1})
        r = builtin('randn', varargin{:});
    elseif numel(varargin{2}) > 600
        builtin('randn', varargin{:});
    else
        matbridge_ignored_seed(sprintf('randn(''%s'')', varargin{1}));
    end
end
