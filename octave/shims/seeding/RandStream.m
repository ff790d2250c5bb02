classdef RandStream
    %RANDSTREAM  A random stream that ignores its seed, and draws from the trial's generators.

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
