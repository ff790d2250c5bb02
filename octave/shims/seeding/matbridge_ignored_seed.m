function matbridge_ignored_seed(call)
%MATBRIDGE_IGNORED_SEED  Warn that the seed which CALL sets is not used.

    matbridge_warn_once(['the seed that ', call, ' sets is ignored, because each trial has its ', ...
                         'own. With ''random: matlab'', rng and RandStream are obeyed.']);
end
