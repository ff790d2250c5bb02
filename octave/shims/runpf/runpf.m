function varargout = runpf(varargin)
%RUNPF  Run MATPOWER's own runpf, and keep its results for the report.

    [varargout{1:nargout}] = matbridge_runpf_outputs(matbridge_legacy_runpf(varargin{:}));
end
