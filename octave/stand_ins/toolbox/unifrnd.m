function r = unifrnd(a, b, varargin)
%UNIFRND  Uniform random numbers between A and B.

    shape = matbridge_draw_size({a, b}, varargin);
    r = a + (b - a) .* rand(shape);
end
