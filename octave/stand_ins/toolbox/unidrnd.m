function r = unidrnd(n, varargin)
%UNIDRND  Random whole numbers from 1 to N.

    matbridge_unlike_matlab('unidrnd');
    shape = matbridge_draw_size({n}, varargin);
    r = ceil(n .* rand(shape));
end
