function result = matbridge_check_options(settings)
%MATBRIDGE_CHECK_OPTIONS  Raise MATPOWER's own error if it rejects the settings.

    mpopt = matbridge_options(settings);
    result.tolerance = mpopt.pf.tol;
end
