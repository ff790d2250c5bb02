function r = unifrnd(a, b, varargin)
%UNIFRND  Draw from the uniform distribution between A and B.

    shape = matbridge_draw_size({a, b}, varargin);
    r = a + (b - a) .* rand(shape);
end
