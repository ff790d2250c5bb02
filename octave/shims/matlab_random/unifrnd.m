function r = unifrnd(a, b, varargin)
%UNIFRND  Draw uniform numbers between A and B, rounded as in MATLAB.

    shape = matbridge_draw_size({a, b}, varargin);
    r = (a / 2 + b / 2) + (b / 2 - a / 2) .* (2 * rand(shape) - 1);
    r(a > b & true(shape)) = NaN;
end
