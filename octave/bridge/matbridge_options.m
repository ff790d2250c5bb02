function mpopt = matbridge_options(settings)
%MATBRIDGE_OPTIONS  Return mpoption's struct for the legacy core, with SETTINGS applied.
%   SETTINGS is a cell array of names and values. Building the options takes as long as a power
%   flow, so the last result is cached.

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
