function r = randg(varargin)
%RANDG  Call Octave's RANDG, which has a stream of its own.

    matbridge_unlike_matlab('randg');
    r = builtin('randg', varargin{:});
end
