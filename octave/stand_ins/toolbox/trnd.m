function r = trnd(freedom, varargin)
%TRND  Random numbers from Student's t distribution.

    shape = draw_size({freedom}, varargin);
    r = randn(shape) ./ sqrt(2 * randg(freedom / 2 + zeros(shape)) ./ freedom);
end
