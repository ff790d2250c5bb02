function r = randn(varargin)
%RANDN  As Octave's, but a new seed is ignored: the trial has its own.
%   A whole saved state is still put back.

    if nargin ~= 2 || ~ischar(varargin{1})
        r = builtin('randn', varargin{:});
    elseif numel(varargin{2}) > 600
        builtin('randn', varargin{:});
    else
        matbridge_ignored_seed(sprintf('randn(''%s'')', varargin{1}));
    end
end
