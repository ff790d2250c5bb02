function sample = randsample(population, count, replace, weights)
%RANDSAMPLE  Draw COUNT members of the vector POPULATION, or of the column (1:POPULATION)'.
%   If REPLACE is true, members may repeat, and WEIGHTS may give their relative probabilities.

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
