function mpopt = mpoption(varargin)
%MPOPTION  Return MATPOWER's options, and remember them for a call with the same arguments.

    persistent answers
    try
        key = save('-binary', '-', 'varargin');
    catch
        key = '';  % An object cannot be saved.
    end
    if isfield(answers, key)
        mpopt = answers.(key);
        return
    end
    mpopt = matbridge_real_mpoption(varargin{:});
    % A name without a value is a file of options, which may change.
    names_a_file = nargin > 0 && ischar(varargin{end}) && nargin - ~ischar(varargin{1}) == 1;
    if ~isempty(key) && ~names_a_file
        if isstruct(answers) && numfields(answers) >= 32
            answers = [];
        end
        answers.(key) = mpopt;
    end
end
