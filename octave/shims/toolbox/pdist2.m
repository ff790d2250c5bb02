function distances = pdist2(x, y, metric, order)
%PDIST2  Return the distance from each row of X to each row of Y. The default is Euclidean.

    if nargin < 3
        metric = 'euclidean';
    end
    if nargin < 4
        order = 2;
    end
    if size(x, 2) ~= size(y, 2)
        error('pdist2 needs as many columns in X as in Y');
    end
    differences = abs(permute(x, [1, 3, 2]) - permute(y, [3, 1, 2]));
    switch lower(metric)
        case 'euclidean'
            distances = sqrt(sum(differences.^2, 3));
        case 'squaredeuclidean'
            distances = sum(differences.^2, 3);
        case 'cityblock'
            distances = sum(differences, 3);
        case 'chebychev'
            distances = max(differences, [], 3);
        case 'minkowski'
            distances = sum(differences.^order, 3).^(1 / order);
        case 'hamming'
            distances = mean(differences ~= 0, 3);
        case 'cosine'
            distances = 1 - (x * y') ./ sqrt(sum(x.^2, 2) * sum(y.^2, 2)');
        otherwise
            error('the distance ''%s'' is not supplied. Put your own beside the file.', metric);
    end
end
