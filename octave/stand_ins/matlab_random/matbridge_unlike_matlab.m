function matbridge_unlike_matlab(what)
%MATBRIDGE_UNLIKE_MATLAB  Warn, once in a trial, that WHAT leaves MATLAB's random numbers.
%   The warning is printed, because many files switch warnings off.

    global matbridge_warned
    if ~any(strcmp(what, matbridge_warned))
        matbridge_warned{end + 1} = what;
        fprintf('warning: ''random: matlab'' does not cover %s. %s\n', what, ...
                'From there on, the random numbers may not be MATLAB''s.');
    end
end
