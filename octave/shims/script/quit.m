function quit(status, varargin)
%QUIT  End the script, and not Octave, so that its variables can still be saved.

    if nargin > 0 && isnumeric(status) && status ~= 0
        error('the script ended with quit(%d)', status);
    end
    error('matbridge:exit', 'the script has ended');
end
