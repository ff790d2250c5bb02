function result = matbridge_reset(home, names, first, last)
%MATBRIDGE_RESET  Enter a user's folder, and clear what the user's code has left behind.
%   Only the first call has arguments. HOME is the folder, and NAMES are the user's functions. On
%   the path, the folders FIRST go before Octave's own folders, and the folders LAST go after them.

    persistent start
    if nargin > 0
        mlock();
        for k = 1:numel(last)
            addpath(char(last{k}), '-end');
        end
        for k = 1:numel(first)
            addpath(char(first{k}));
        end
        addpath(char(home));
        start = struct('home', char(home), 'names', {names}, 'path', path());
    end
    warning('off', 'all');
    if ~strcmp(path(), start.path)
        path(start.path);
    end
    cd(start.home);
    clear('-global');
    clear('-functions', start.names{:});
    evalin('base', 'clear(''-variables'');');
    % MATPOWER 8's new core is ten times slower, and refuses cases that earlier versions solve.
    if exist('have_feature_mp_core', 'file')
        have_feature('mp_core', 0);
    end
    % Print all warnings, except for those that ordinary MATLAB code causes.
    warning('on', 'all');
    for name = {'array-as-logical', 'array-to-scalar', 'array-to-vector', 'imag-to-real', ...
                'language-extension', 'missing-semicolon', 'neg-dim-as-zero', ...
                'separator-insert', 'single-quote-string', 'str-to-num', 'mixed-string-concat', ...
                'variable-switch-label', 'shadowed-function', 'possible-matlab-short-circuit', ...
                'function-name-clash', 'num-to-str'}
        warning('off', ['Octave:', name{1}]);
    end
    warning('off', 'backtrace');
    result.done = 1;
end
