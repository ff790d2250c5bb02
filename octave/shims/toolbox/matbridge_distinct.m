function chosen = matbridge_distinct(n, k)
%MATBRIDGE_DISTINCT  Draw K distinct numbers from 1 to N, for RANDSAMPLE.

    chosen = randperm(n, k);
end
