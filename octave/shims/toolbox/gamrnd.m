function r = gamrnd(k, scale, varargin)
%GAMRND  Draw from the gamma distribution with the shape parameter K and the given SCALE.

    matbridge_unlike_matlab('gamrnd');
    shape = matbridge_draw_size({k, scale}, varargin);
    r = scale .* builtin('randg', k + zeros(shape));
end
