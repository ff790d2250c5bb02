function r = random(name, varargin)
%RANDOM  Draw from the distribution NAME. Its parameters come next, and then the size.

    known = {'normal', @normrnd; 'uniform', @unifrnd; 'exponential', @exprnd
             'weibull', @wblrnd; 'wbl', @wblrnd; 'lognormal', @lognrnd; 'binomial', @binornd
             'poisson', @poissrnd; 'gamma', @gamrnd; 'beta', @betarnd; 't', @trnd
             'discrete uniform', @unidrnd; 'unid', @unidrnd};
    match = find(strncmpi(name, known(:, 1), numel(name)), 1);
    if isempty(match)
        error('random knows these distributions: %s. Put your own random.m beside the file.', ...
              strjoin(known(:, 1)', ', '));
    end
    r = known{match, 2}(varargin{:});
end
