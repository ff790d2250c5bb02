function matbridge_ignored_seed(call)
%MATBRIDGE_IGNORED_SEED  Warn that CALL selects one of MATLAB's legacy generators.

    matbridge_unlike_matlab(['the legacy generator of ', call]);
end
