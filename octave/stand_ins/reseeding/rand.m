function r = rand(varargin)
%RAND  As Octave's, but a new seed is ignored: the trial has its own.
%   A whole saved state is still put back.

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
