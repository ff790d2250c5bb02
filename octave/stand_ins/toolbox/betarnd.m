function r = betarnd(a, b, varargin)
%BETARND  Beta random numbers.

    shape = draw_size({a, b}, varargin);
    first = randg(a + zeros(shape));
    r = first ./ (first + randg(b + zeros(shape)));
end
