function distances = pdist(x, varargin)
%PDIST  Return the distances between the rows of X, in the order (2,1), (3,1), ..., (3,2), ...

    square = pdist2(x, x, varargin{:});
    distances = reshape(square(tril(true(size(square)), -1)), 1, []);
end
