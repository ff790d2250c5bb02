function r = mvnrnd(mu, sigma, count)
%MVNRND  Draw rows from the multivariate normal distribution with mean MU and covariance SIGMA.

    matbridge_unlike_matlab('mvnrnd');
    if isvector(sigma)
        sigma = diag(sigma);
    end
    if size(mu, 2) ~= size(sigma, 1)
        mu = mu';
    end
    if nargin < 3
        count = size(mu, 1);
    end
    % A Cholesky factorisation would fail, because an adapted covariance is often singular.
    [directions, variances] = eig((sigma + sigma') / 2);
    r = mu + randn(count, size(mu, 2)) * sqrt(max(variances, 0)) * directions';
end
