function results = matbridge_legacy_runpf(varargin)
%MATBRIDGE_LEGACY_RUNPF  Call the copy of MATPOWER's runpf, on its legacy core.

    % A user's 'clear all' would otherwise bring back the new core of MATPOWER 8.
    if exist('have_feature_mp_core', 'file')
        have_feature('mp_core', 0);
    end
    results = matbridge_real_runpf(varargin{:});
end
