function matbridge_ignored_seed(call)
%MATBRIDGE_IGNORED_SEED  Warn of a CALL that selects one of MATLAB's legacy generators.

    matbridge_unlike_matlab(['the legacy generator of ', call]);
end
