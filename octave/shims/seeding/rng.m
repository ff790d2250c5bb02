function state = rng(varargin)
%RNG  Save and restore the generators, but ignore a new seed, because each trial has its own.

    state = struct('Type', 'twister', 'Seed', 0, 'State', {{rand('state'), randn('state')}});
    if nargin > 0 && isstruct(varargin{1})
        builtin('rand', 'state', varargin{1}.State{1});
        builtin('randn', 'state', varargin{1}.State{2});
    elseif nargin > 0 && ~strcmpi(varargin{1}, 'shuffle')
        matbridge_ignored_seed('rng');
    end
end
