function matbridge_warn_once(message)
%MATBRIDGE_WARN_ONCE  Give a warning once in a trial. Python turns it into a notice.
%   The warning is printed with FPRINTF, because many users' files switch warnings off.

    global matbridge_warned
    if ~any(strcmp(message, matbridge_warned))
        matbridge_warned{end + 1} = message;
        fprintf('warning: %s\n', message);
    end
end
