function mpopt = matbridge_options(settings)
%MATBRIDGE_OPTIONS  mpoption on the legacy core, with a cell of names and values.
%   Building options takes as long as a power flow, so the last ones are kept.

    persistent last_settings last_options
    if isempty(last_options) || ~isequal(settings, last_settings)
        mpopt = mpoption();
        if isfield(mpopt.exp, 'use_legacy_core')
            mpopt = mpoption(mpopt, 'exp.use_legacy_core', 1);
        end
        last_options = mpoption(mpopt, settings{:});
        last_settings = settings;
    end
    mpopt = last_options;
end
