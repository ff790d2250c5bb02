classdef RandStream < handle
    %RANDSTREAM  A random stream like MATLAB's 'mt19937ar': a Mersenne Twister with its own state.
    %   The state of the global stream is that of Octave's RAND.

    properties
        Type = 'mt19937ar'
        Seed = 0
    end

    properties (Dependent)
        State
    end

    properties (Hidden)
        is_global = false
        saved_state
    end

    methods

        function stream = RandStream(generator, varargin)
            if nargin == 0
                return
            end
            if ~any(strcmpi(generator, {'mt19937ar', 'twister'}))
                matbridge_unlike_matlab(sprintf('the generator ''%s''', generator));
            end
            seed = 0;
            for k = 1:2:numel(varargin)
                if strcmpi(varargin{k}, 'Seed')
                    seed = varargin{k + 1};
                elseif ~strcmpi(varargin{k + 1}, 'Ziggurat')
                    matbridge_unlike_matlab(sprintf('RandStream''s ''%s''', varargin{k}));
                end
            end
            stream.reset(seed);
        end

        function reset(stream, seed)
            if nargin < 2
                seed = stream.Seed;
            elseif strcmpi(seed, 'shuffle')
                % MATLAB uses the clock. A seed from the trial's stream keeps the run repeatable.
                matbridge_unlike_matlab('the seed ''shuffle''');
                seed = 2^32 * rand();
            end
            [stream.State, stream.Seed] = matbridge_twister(seed);
        end

        function state = get.State(stream)
            state = stream.saved_state;
            if stream.is_global
                state = builtin('rand', 'state');
            end
        end

        function set.State(stream, state)
            stream.saved_state = state;
            if stream.is_global
                builtin('rand', 'state', state);
            end
        end

        function r = rand(stream, varargin)
            r = stream.draw('rand', varargin);
        end

        function r = randn(stream, varargin)
            r = stream.draw('randn', varargin);
        end

        function r = randi(stream, varargin)
            r = stream.draw('randi', varargin);
        end

        function r = randperm(stream, varargin)
            r = stream.draw('randperm', varargin);
        end

        function r = draw(stream, name, inputs)
            previous = RandStream.setGlobalStream(stream);
            restore = onCleanup(@() RandStream.setGlobalStream(previous));
            r = feval(name, inputs{:});
        end

    end

    methods (Static)

        function stream = create(varargin)
            stream = RandStream(varargin{:});
        end

        function stream = getGlobalStream()
            global matbridge_stream
            if isempty(matbridge_stream)
                matbridge_stream = RandStream();
                matbridge_stream.is_global = true;
            end
            stream = matbridge_stream;
        end

        function previous = setGlobalStream(stream)
            global matbridge_stream
            previous = RandStream.getGlobalStream();
            previous.saved_state = previous.State;
            previous.is_global = false;
            stream.is_global = true;
            stream.State = stream.saved_state;
            matbridge_stream = stream;
        end

    end
end
