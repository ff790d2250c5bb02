function r = trnd(freedom, varargin)
%TRND  Random numbers from Student's t distribution.

    matbridge_unlike_matlab('trnd');
    shape = matbridge_draw_size({freedom}, varargin);
    r = randn(shape) ./ sqrt(2 * builtin('randg', freedom / 2 + zeros(shape)) ./ freedom);
end
