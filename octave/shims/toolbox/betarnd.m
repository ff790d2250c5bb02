function r = betarnd(a, b, varargin)
%BETARND  Draw from the beta distribution, as X / (X + Y) with X ~ Gamma(A) and Y ~ Gamma(B).

    matbridge_unlike_matlab('betarnd');
    shape = matbridge_draw_size({a, b}, varargin);
    first = builtin('randg', a + zeros(shape));
    r = first ./ (first + builtin('randg', b + zeros(shape)));
end
