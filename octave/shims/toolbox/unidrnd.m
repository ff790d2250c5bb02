function r = unidrnd(n, varargin)
%UNIDRND  Draw whole numbers from 1 to N with equal probability.

    matbridge_unlike_matlab('unidrnd');
    shape = matbridge_draw_size({n}, varargin);
    r = ceil(n .* rand(shape));
end
