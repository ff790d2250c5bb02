function r = rand(varargin)
%RAND  Call Octave's RAND, but ignore a new seed, because each trial has its own.
%   A complete saved state is still restored.

    if nargin > 0 && strcmp(varargin{end}, 'single')
        matbridge_unlike_matlab('single precision');
    end
    if nargin ~= 2 || ~ischar(varargin{1})
        r = builtin('rand', varargin{:});
    elseif numel(varargin{2}) > 600
        builtin('rand', varargin{:});
    else
        matbridge_ignored_seed(sprintf('rand(''%s'')', varargin{1}));
    end
end
