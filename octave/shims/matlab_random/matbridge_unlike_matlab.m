function matbridge_unlike_matlab(what)
%MATBRIDGE_UNLIKE_MATLAB  Warn that the random numbers may differ from MATLAB's after WHAT.

    matbridge_warn_once(['''random: matlab'' does not cover ', what, ...
                         '. From there on, the random numbers may not be MATLAB''s.']);
end
