function r = unidrnd(n, varargin)
%UNIDRND  Random whole numbers from 1 to N.

    shape = draw_size({n}, varargin);
    r = ceil(n .* rand(shape));
end
