function covariance = matbridge_cov(x, y, varargin)
%MATBRIDGE_COV  Return the 2-by-2 matrix for two variables. Older Octaves return one entry.

    if ischar(y) || (isscalar(y) && ~isscalar(x))
        covariance = cov(x, y, varargin{:});
    else
        covariance = cov([x(:), y(:)], varargin{:});
    end
end
