function r = wblrnd(scale, form, varargin)
%WBLRND  Weibull random numbers with that scale and shape parameter.

    shape = matbridge_draw_size({scale, form}, varargin);
    r = scale .* (-log(rand(shape))).^(1 ./ form);
end
