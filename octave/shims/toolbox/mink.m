function [smallest, indices] = mink(x, k, dimension)
%MINK  Return the K smallest entries along a dimension, and their indices. NaN comes last.

    if nargin < 3
        dimension = max([find(size(x) ~= 1, 1), 1]);
    end
    [smallest, indices] = sort(x, dimension);
    kept = repmat({':'}, 1, max(ndims(x), dimension));
    kept{dimension} = 1:min(k, size(x, dimension));
    smallest = smallest(kept{:});
    indices = indices(kept{:});
end
