function r = wblrnd(scale, k, varargin)
%WBLRND  Draw from the Weibull distribution with the given SCALE and the shape parameter K.

    shape = matbridge_draw_size({scale, k}, varargin);
    r = scale .* (-log(rand(shape))).^(1 ./ k);
end
