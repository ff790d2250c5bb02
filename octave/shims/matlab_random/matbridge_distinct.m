function chosen = matbridge_distinct(n, k)
%MATBRIDGE_DISTINCT  Draw K distinct numbers from 1 to N, as MATLAB's RANDSAMPLE does.

    if 4 * k > n
        chosen = randperm(n);
        chosen = chosen(1:k);
        return
    end
    chosen = zeros(1, 0);
    while numel(chosen) < k
        chosen = unique([chosen, randi(n, 1, k - numel(chosen))]);
    end
    chosen = chosen(randperm(k));
end
