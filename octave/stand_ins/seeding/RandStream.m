classdef RandStream
    %RANDSTREAM  Every stream is the trial's own, whatever its seed.

    methods

        function stream = RandStream(varargin)
            if nargin > 0
                matbridge_ignored_seed('RandStream');
            end
        end

        function reset(varargin)
        end

        function r = rand(~, varargin)
            r = rand(varargin{:});
        end

        function r = randn(~, varargin)
            r = randn(varargin{:});
        end

        function r = randi(~, varargin)
            r = randi(varargin{:});
        end

        function r = randperm(~, varargin)
            r = randperm(varargin{:});
        end

    end

    methods (Static)

        function stream = create(varargin)
            stream = RandStream();
        end

        function stream = getGlobalStream()
            stream = RandStream();
        end

        function stream = setGlobalStream(~)
            stream = RandStream();
        end

    end
end
