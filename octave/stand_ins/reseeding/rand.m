function r = rand(varargin)
%RAND  As Octave's, but a new seed is ignored: the trial has its own.
%   A whole saved state is still put back.

    if nargin ~= 2 || ~ischar(varargin{1})
        r = builtin('rand', varargin{:});
    elseif numel(varargin{2}) > 600
        builtin('rand', varargin{:});
    end
end
