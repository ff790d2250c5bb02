function sample = randsample(population, count, replace, weights)
%RANDSAMPLE  COUNT random members of a vector, or of 1:POPULATION as a column.
%   With REPLACE they may repeat, and WEIGHTS may then say how likely each is.

    if isscalar(population)
        population = (1:population)';
    end
    n = numel(population);
    if nargin < 3 || ~replace
        if nargin > 3 && ~isempty(weights)
            error('randsample takes weights only with replacement');
        end
        chosen = matbridge_distinct(n, count);
    elseif nargin < 4 || isempty(weights)
        matbridge_unlike_matlab('randsample with replacement');
        chosen = randi(n, 1, count);
    else
        matbridge_unlike_matlab('randsample with replacement');
        edges = cumsum(weights(:));
        chosen = 1 + sum(edges < rand(1, count) * edges(end), 1);
    end
    sample = population(chosen);
end
