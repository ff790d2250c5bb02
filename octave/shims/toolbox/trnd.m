function r = trnd(freedom, varargin)
%TRND  Draw from Student's t distribution with FREEDOM degrees of freedom.

    matbridge_unlike_matlab('trnd');
    shape = matbridge_draw_size({freedom}, varargin);
    r = randn(shape) ./ sqrt(2 * builtin('randg', freedom / 2 + zeros(shape)) ./ freedom);
end
