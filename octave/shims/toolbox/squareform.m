function other = squareform(distances)
%SQUAREFORM  Convert the row that PDIST returns to a square matrix, or convert it back.

    if isvector(distances)
        other = zeros(ceil(sqrt(2 * numel(distances))));
        other(tril(true(size(other)), -1)) = distances;
        other = other + other';
    else
        other = distances(tril(true(size(distances)), -1))';
    end
end
