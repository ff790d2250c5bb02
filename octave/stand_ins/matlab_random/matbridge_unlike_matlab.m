function matbridge_unlike_matlab(what)
%MATBRIDGE_UNLIKE_MATLAB  Warn that WHAT leaves MATLAB's random numbers.

    matbridge_warn_once(['''random: matlab'' does not cover ', what, ...
                         '. From there on, the random numbers may not be MATLAB''s.']);
end
